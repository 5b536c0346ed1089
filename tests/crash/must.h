#ifndef UCFS_TESTS_MUST_H
#define UCFS_TESTS_MUST_H

#include <stdio.h>
#include <stdlib.h>

/* An assertion that works in any thread and inside the library's callbacks, unlike cmocka's. */
#define MUST(condition) ((condition) ? (void)0 : must_fail(__FILE__, __LINE__, #condition))

static inline _Noreturn void must_fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    abort();
}

#endif
