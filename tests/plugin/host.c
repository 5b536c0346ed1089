/*
 * host PLUGIN DEVICE OPTIONS STEP...
 *
 * Takes the steps in turn, and then raises each fault. Its handlers print their names.
 */
#include <dlfcn.h>
#include <err.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, 0};
static struct sigaction displaced[NSIG];
static const char *path, *device, *options;
static void *plugin;

static void first_handler(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info, (void)context;
    puts("first");
}

/* As crash reporters and language runtimes do, it passes on to the handler that it displaced. */
static void later_handler(int number, siginfo_t *info, void *context)
{
    puts("later");
    displaced[number].sa_sigaction(number, info, context);
}

static void handle_faults(void (*handler)(int, siginfo_t *, void *))
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO};

    for (const int *fault = faults; *fault; fault++)
        sigaction(*fault, &action, &displaced[*fault]);
}

static void load_and_run(bool leave_open)
{
    plugin = dlopen(path, RTLD_NOW);
    if (!plugin)
        errx(EXIT_FAILURE, "%s", dlerror());

    int (*run)(const char *, const char *, bool) = dlsym(plugin, "plugin_run");
    if (!run || run(device, options, leave_open))
        errx(EXIT_FAILURE, "the plug-in failed");
}

static void fork_and_wait(void)
{
    int status;

    if (fork() == 0)
        _exit(EXIT_SUCCESS);
    if (wait(&status) < 0 || status)
        errx(EXIT_FAILURE, "the child failed");
}

static void *take_steps(void *steps)
{
    for (char **step = steps; *step; step++) {
        if (!strcmp(*step, "use") || !strcmp(*step, "leave-open"))
            load_and_run(!strcmp(*step, "leave-open"));
        else if (!strcmp(*step, "handle"))
            handle_faults(later_handler);
        else if (!strcmp(*step, "sleep"))
            sleep(2);
        else if (strcmp(*step, "unload") || !plugin || dlclose(plugin))
            errx(EXIT_FAILURE, "cannot %s", *step);
    }
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t thread;

    if (argc < 5)
        errx(EXIT_FAILURE, "usage: host PLUGIN DEVICE OPTIONS STEP...");
    path = argv[1];
    device = argv[2];
    options = argv[3];
    handle_faults(first_handler);

    /* The end of a thread and a fork are the other times at which a library is called back. */
    if (pthread_create(&thread, NULL, take_steps, argv + 4) || pthread_join(thread, NULL))
        errx(EXIT_FAILURE, "cannot run a thread");
    fork_and_wait();
    for (const int *fault = faults; *fault; fault++)
        raise(*fault);
    return EXIT_SUCCESS;
}
