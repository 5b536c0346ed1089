/* How the tools talk. Names and labels come from disks, so every line is made printable first. */
#ifndef UCFS_MKFS_SAY_H
#define UCFS_MKFS_SAY_H

#include <stdio.h>

#include "offline/offline.h"

/* One line on stdout. */
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* One line on stderr, after the program's name. */
void complain(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Prints the question on `stream`, and reads a line. Is that a yes? */
bool ask(FILE *stream, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Complains of what getopt_long() returned ':' or '?' for. */
void complain_of_option(int result, char *const *argv);

/* Returned by value, so that `size_words(n).text` lasts to the end of the call that prints it. */
struct words {
    char text[40];
};

struct words size_words(uint64_t bytes); /* "64 KiB", "1.5 TiB" */
struct words time_words(int64_t seconds);
struct words uuid_words(const uint8_t uuid[UUID_BYTES]);

#endif
