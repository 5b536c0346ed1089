/* Decides from a log's requests which part belongs to which page, and tells the volume. */
#ifndef UCFS_CLI_PAIRING_H
#define UCFS_CLI_PAIRING_H

#include "access_log.h"
#include "catalogue.h"

#define PAIRS_WAITING 16384

struct pair {
    struct url_key page, part;
    bool maybe_page; /* the log does not show what the part is; its file must */
    double deadline;
};

struct pairing {
    /* Set by the caller: */
    struct catalogue *catalogue;
    double window;  /* seconds for which a client's page stays current */
    double timeout; /* seconds to wait for a file, which may be closed after its line is logged */
    bool dry_run, verbose;

    /* Results: */
    unsigned long hinted, repeated, not_cached, refused;

    struct recent clients;     /* client -> its current page */
    struct recent substitutes; /* page that is not cached -> the first of its parts that is */
    struct pair waiting[PAIRS_WAITING]; /* a ring */
    size_t first, count;
};

void pairing_init(struct pairing *pairing, size_t memory);
void pairing_free(struct pairing *pairing);

void pairing_add(struct pairing *pairing, const struct access_log_entry *request);

/* Tries the waiting pairs again; for the last time, if `final`. */
void pairing_retry(struct pairing *pairing, bool final);

#endif
