/* cmocka, with tests that register themselves, so that none can be left out of a list. */
#ifndef UCFS_TESTS_TESTING_H
#define UCFS_TESTS_TESTING_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

void register_test(const char *name, CMUnitTestFunction function);

/* Has `cleanup(argument)` called when the running test ends, even in failure; last first. */
void defer(void (*cleanup)(void *argument), void *argument);

#define TEST(name)                                                 \
    static void name(void **state);                                \
    __attribute__((constructor)) static void register_##name(void) \
    {                                                              \
        register_test(#name, name);                                \
    }                                                              \
    static void name(void **state __attribute__((unused)))

#endif
