/* Numbers as people type them. Each returns 0, -EINVAL or -ERANGE. */
#ifndef UCFS_BASE_PARSE_H
#define UCFS_BASE_PARSE_H

#include <stdint.h>

/* Decimal digits and nothing else. */
int parse_number(const char *text, uint64_t *number);

/* Digits, then perhaps K, M, G, T or P (powers of 1024, either case), then perhaps "B" or "iB". */
int parse_size(const char *text, uint64_t *bytes);

#endif
