/* As much of HTTP as both ends of bench-download need, on blocking sockets. */
#include <string.h>
#include <sys/socket.h>

#include "rigs/download.h"

bool send_all(int fd, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(fd, (const char *)data + done, size - done, MSG_NOSIGNAL);

        if (sent < 0)
            return false;
        done += (size_t)sent;
    }
    return true;
}

bool receive_head(int fd, char head[HEAD_SIZE])
{
    static const char blank_line[] = "\r\n\r\n";

    for (size_t length = 0; length < HEAD_SIZE - 1;) {
        ssize_t seen = recv(fd, head + length, HEAD_SIZE - 1 - length, MSG_PEEK);

        if (seen <= 0)
            return false;

        const char *end = memmem(head, length + (size_t)seen, blank_line, strlen(blank_line));
        ssize_t wanted = end ? end + strlen(blank_line) - (head + length) : seen;

        if (recv(fd, head + length, (size_t)wanted, 0) != wanted)
            return false;
        length += (size_t)wanted;
        head[length] = '\0';
        if (end)
            return true;
    }
    return false;
}

const char *find_header(const char *head, const char *prefix)
{
    for (const char *line = head; (line = strchr(line, '\n'));)
        if (strncasecmp(++line, prefix, strlen(prefix)) == 0)
            return line + strlen(prefix);
    return NULL;
}
