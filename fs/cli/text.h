/* Output for people. URLs, names and labels are untrusted, and must stay text. */
#ifndef UCFS_CLI_TEXT_H
#define UCFS_CLI_TEXT_H

#include <stdbool.h>
#include <stdio.h>

#include "command.h"

enum syntax {
    SYNTAX_PLAIN,
    SYNTAX_QUOTED, /* between the quotes of a JSON string or a Prometheus label */
    SYNTAX_XML,
};

/* Writes printable ASCII only: any other byte, and the backslash, becomes \xHH. */
void put_text(FILE *out, const char *text, enum syntax syntax);

/* Writes one line to stderr, through put_text(). Returns STATUS_FAILED. */
enum status complain(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Ends the program if an allocation failed. */
void *must(void *allocated);

struct figure {
    char text[32];
};

struct figure in_bytes(double bytes); /* "1.5 MiB" */

#endif
