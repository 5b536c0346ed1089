/* Decides from a log's requests which part belongs to which page, and tells the volume. */
#ifndef UCFS_CLI_PAIRING_H
#define UCFS_CLI_PAIRING_H

#include "access_log.h"
#include "catalogue.h"

#define PAIRS_WAITING 16384

struct pair {
    struct url_key page, part;
    uint64_t site;        /* the page's host */
    bool maybe_page;      /* the log does not show what the part is; its file must */
    double logged, retry; /* when its line was read, and when to try it next */
};

struct pairing {
    /* Set by the caller: */
    struct catalogue *catalogue;
    double window;  /* seconds for which a client's page stays current */
    double timeout; /* seconds to wait for a file, which may be closed after its line is logged */
    int door;       /* owned; takes a live log's hints. Otherwise -1 */
    bool dry_run, verbose;

    /* Results: */
    unsigned long hinted, repeated, not_cached, refused, put_off;

    double next_retry;     /* of any waiting pair; infinite if there is none */
    struct recent clients; /* client -> its current page; client and site -> the same, there */
    struct recent dynamic_sites; /* those whose last page was not cached */
    struct recent substitutes;   /* page that is not cached -> the first of its parts that is */
    struct pair waiting[PAIRS_WAITING]; /* a ring */
    size_t first, count;
};

void pairing_init(struct pairing *pairing, size_t memory);
void pairing_free(struct pairing *pairing);

void pairing_add(struct pairing *pairing, const struct access_log_entry *request);

/* Tries again the waiting pairs that are due; if `final`, all of them, for the last time. */
void pairing_retry(struct pairing *pairing, bool final);

#endif
