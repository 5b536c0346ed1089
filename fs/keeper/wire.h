/*
 * What the keeper and its daemons say to each other. The keeper outlasts upgrades of the daemon, so
 * nothing here may change, and it knows nothing of what its descriptors are for.
 */
#ifndef UCFS_KEEPER_WIRE_H
#define UCFS_KEEPER_WIRE_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#define WIRE_KEYS 16384
#define WIRE_TEXT_BYTES 8192

/* A successor's first argument, which the number of a descriptor follows. That has its briefing. */
#define TAKE_OVER_FLAG "--take-over="

/* The only keys whose descriptors the keeper uses itself. */
enum {
    KEY_PROGRAM, /* for successors; without one, there are none */
    KEY_ABORT,   /* writing to it ends the FUSE connection */
};

enum report_kind {
    REPORT_KEEP,     /* key, descriptor */
    REPORT_DROP,     /* key */
    REPORT_PROGRESS, /* it has yet to serve, but is not stuck */
    REPORT_FAILED,   /* text: why it cannot serve */
    REPORT_SERVING,  /* text: its options; descriptor: its program */
    REPORT_SETTLED,  /* it has answered the requests that it inherited, so those two are good */
    REPORT_UNKEPT,   /* something could not be kept, so it must have no successor */
    REPORT_LEAVING,  /* text: options for the installed program, which is to succeed it */
    REPORT_STOPPING, /* it has had a signal to stop */
    REPORT_FINISHED, /* the volume is closed; answered with a byte, once all is dropped */
    REPORT_SIGNAL,   /* key: a fatal one, which it is about to turn into SIGKILL */
};

/* From a daemon. It is sent as far as the end of its text. */
struct report {
    uint32_t kind, key;
    char text[WIRE_TEXT_BYTES];
};

/* To a daemon, at its start. It inherits the descriptors. */
struct briefing {
    int32_t socket; /* for its reports; the keeper takes its end for the daemon's death */
    int32_t keeper; /* process ID */
    uint32_t restarts, crashes;
    bool is_stopping;
    char installed[PATH_MAX]; /* the path by which the keeper was started */
    char options[WIRE_TEXT_BYTES];
    char failure[WIRE_TEXT_BYTES]; /* why the last planned restart failed, or empty */
    int32_t fds[WIRE_KEYS];        /* or -1 */
};

#endif
