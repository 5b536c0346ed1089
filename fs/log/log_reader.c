#include "log_reader.h"

static bool add_byte(struct log_reader *reader, char byte)
{
    if (reader->skipping) {
        reader->skipping = byte != '\n';
        return false;
    }
    /* A writer without O_APPEND leaves a hole when its log is truncated. */
    if (!byte && !reader->length && reader->skips_holes)
        return false;
    reader->line[reader->length++] = byte;
    reader->line[reader->length] = '\0';
    if (byte == '\n')
        return true;

    /* The start of an overlong line stands for all of it, so that it is counted once. */
    reader->skipping = reader->length > ACCESS_LOG_LINE_MAX;
    return reader->skipping;
}

bool log_reader_put(struct log_reader *reader, char byte)
{
    bool ends_crlf = reader->after_cr && byte == '\n';

    reader->after_cr = reader->cr_ends_line && byte == '\r';
    return !ends_crlf && add_byte(reader, reader->after_cr ? '\n' : byte);
}

bool log_reader_end(struct log_reader *reader)
{
    reader->after_cr = reader->skipping = false;
    return reader->length > 0;
}

enum access_log_verdict log_reader_parse(struct log_reader *reader, struct access_log_entry *entry)
{
    size_t length = reader->length;

    reader->length = 0;
    return access_log_parse(reader->line, length, entry);
}

void log_reader_skip_line(struct log_reader *reader)
{
    reader->length = 0;
    reader->skipping = true;
}
