/* The main() of every test program. Its one optional argument is a pattern of tests to run. */
#include "testing.h"

#include <errno.h>

#include "must.h"

#define TESTS_MAX 64
#define DEFERRED_MAX 32

static struct CMUnitTest tests[TESTS_MAX];
static size_t test_count;

static struct deferred {
    void (*cleanup)(void *argument);
    void *argument;
} deferred[DEFERRED_MAX];
static size_t deferred_count;

void defer(void (*cleanup)(void *argument), void *argument)
{
    MUST(deferred_count < DEFERRED_MAX);
    deferred[deferred_count++] = (struct deferred){cleanup, argument};
}

static int run_deferred(void **state)
{
    (void)state;
    while (deferred_count) {
        struct deferred last = deferred[--deferred_count];

        last.cleanup(last.argument);
    }
    return 0;
}

void register_test(const char *name, CMUnitTestFunction function)
{
    MUST(test_count < TESTS_MAX);
    tests[test_count++] =
        (struct CMUnitTest){.name = name, .test_func = function, .teardown_func = run_deferred};
}

int main(int argc, char **argv)
{
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    return _cmocka_run_group_tests(program_invocation_short_name, tests, test_count, NULL, NULL);
}
