/*
 * An LMDB file that may be damaged at any time. Every value carries a checksum of itself and its
 * key, every call runs under a guard, and a failure of any kind is a negative errno. The file is
 * mapped writable, so that when LMDB is misled it scribbles on the file and not on our heap.
 *
 * Knows nothing of the store, and takes no locks: LMDB's own are off too. There may be one write
 * at a time beside any number of scans, but no scan while a write begins, or during a remap or
 * close.
 */
#ifndef UCFS_STORE_SAFE_DB_H
#define UCFS_STORE_SAFE_DB_H

#include <lmdb.h>

#include "disk/format.h"

#define DB_KEY_BYTES 9
#define DB_VALUE_MAX (17 * KIB)

struct db_key {
    uint8_t space;
    uint64_t number;
};

struct db_item {
    struct db_key key;
    struct source value; /* good only during the visit */
    uint64_t checksum;
};

struct safe_db {
    MDB_env *env; /* NULL: closed */
    size_t map_size;
    uint64_t seed;
};

/* Close it whatever the result. */
int db_open(struct safe_db *db, const char *path, uint64_t seed, bool writable);
void db_close(struct safe_db *db);

/* Maps the file afresh, which takes its pages out of the process's resident set. */
int db_remap(struct safe_db *db);

/* Visits the items from `from` on, in order, until `visit` returns non-zero; returns that. */
int db_scan(const struct safe_db *db, struct db_key from,
            int (*visit)(void *context, struct db_item *item), void *context);

/* Checks and unwraps what LMDB returned. */
bool db_item_decode(uint64_t seed, const MDB_val *key, const MDB_val *value, struct db_item *item);

struct db_write {
    struct safe_db *db;
    MDB_txn *txn;
    MDB_cursor *cursor;
    uint64_t digest; /* the caller's running sum of the items' checksums, which changes adjust */
};

/* Makes room for `growth` more bytes, and a copy of all there is. End it whatever the result. */
int db_begin(struct db_write *write, size_t growth);

/* Commits if `err` is 0, and otherwise aborts. Returns the outcome. */
int db_end(struct db_write *write, int err);

/* The rest must be called inside guard_run(). -E2BIG: begin again, with more room. */

/* 1 if it is there. The item is good until the next change. */
int db_get(struct db_write *write, struct db_key key, struct db_item *item);
int db_put(struct db_write *write, struct db_key key, const void *value, size_t size);
int db_delete(struct db_write *write, uint8_t space, uint64_t first, uint64_t last);

#endif
