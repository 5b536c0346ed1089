#include "store/snapshot/safe_db.h"

#include <stdatomic.h>
#include <sys/stat.h>

#include "base/guard.h"
#include "disk/checksum.h"

#define MAP_UNIT (256 * KIB)

/* LMDB orders its readers and its writer in code that ThreadSanitizer does not see. */
static void mark_transaction(void)
{
    static atomic_uint transactions;

    transactions++;
}

static int result_of(int code)
{
    if (code == MDB_MAP_FULL)
        return -E2BIG;
    return code < 0 ? -EBADMSG : -code;
}

static void on_assertion(MDB_env *env, const char *message)
{
    (void)env;
    (void)message;
    guard_trip();
}

struct opening {
    struct safe_db *db;
    const char *path;
    unsigned flags;
};

static int open_env(void *context)
{
    const struct opening *opening = context;
    MDB_env *env = opening->db->env;
    MDB_envinfo info;
    MDB_stat status;

    mdb_env_set_assert(env, on_assertion);
    mdb_env_set_mapsize(env, opening->db->map_size);

    int code = mdb_env_open(env, opening->path, opening->flags, 0600);
    if (code)
        return result_of(code);
    mdb_env_info(env, &info);
    mdb_env_stat(env, &status);
    /* LMDB believes its header even about pages past the end of the file. */
    return info.me_mapsize == opening->db->map_size && powerof2(status.ms_psize) &&
                   status.ms_psize >= BLOCK_BYTES
               ? 0
               : -EBADMSG;
}

int db_open(struct safe_db *db, const char *path, uint64_t seed, bool writable)
{
    struct opening opening = {db, path,
                              MDB_NOSUBDIR | MDB_NOLOCK | (writable ? MDB_WRITEMAP : MDB_RDONLY)};
    struct stat status = {0};

    if (lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return -EBADMSG;
    *db = (struct safe_db){.seed = seed, .map_size = round_up(MAX(status.st_size, 1), MAP_UNIT)};

    int code = mdb_env_create(&db->env);
    return code ? result_of(code) : guard_run(open_env, &opening);
}

static int close_env(void *env)
{
    mdb_env_close(env);
    return 0;
}

void db_close(struct safe_db *db)
{
    if (db->env)
        guard_run(close_env, db->env);
    db->env = NULL;
}

static int remap(void *context)
{
    const struct safe_db *db = context;

    return result_of(mdb_env_set_mapsize(db->env, db->map_size));
}

int db_remap(struct safe_db *db)
{
    return guard_run(remap, db);
}

/* ---- Items ---- */

/* Big-endian, so that LMDB's order is the numbers'. */
static MDB_val encode_key(struct db_key key, uint8_t bytes[DB_KEY_BYTES])
{
    uint64_t number = htobe64(key.number);

    bytes[0] = key.space;
    memcpy(bytes + 1, &number, sizeof(number));
    return (MDB_val){DB_KEY_BYTES, bytes};
}

static uint64_t item_seed(uint64_t seed, const MDB_val *key)
{
    return hash_bytes(key->mv_data, DB_KEY_BYTES, seed);
}

bool db_item_decode(uint64_t seed, const MDB_val *key, const MDB_val *value, struct db_item *item)
{
    if (key->mv_size != DB_KEY_BYTES || value->mv_size < CHECKSUM_BYTES ||
        value->mv_size > CHECKSUM_BYTES + DB_VALUE_MAX ||
        !checksum_holds(value->mv_data, value->mv_size, item_seed(seed, key)))
        return false;

    struct source in = source_of(key->mv_data, DB_KEY_BYTES);
    item->key.space = get_fixed(&in, 1);
    item->key.number = __builtin_bswap64(get_fixed(&in, 8));
    item->value = source_of(value->mv_data, value->mv_size);
    item->checksum = get_fixed(&item->value, CHECKSUM_BYTES);
    return true;
}

static bool key_before(struct db_key a, struct db_key b)
{
    return a.space != b.space ? a.space < b.space : a.number < b.number;
}

/* 1 with the item that the cursor moved to, 0 at the end, or an error. */
static int step(const struct safe_db *db, MDB_cursor *cursor, MDB_cursor_op how, struct db_key from,
                struct db_item *item)
{
    uint8_t bytes[DB_KEY_BYTES];
    MDB_val key = encode_key(from, bytes);
    MDB_val value;
    int code = mdb_cursor_get(cursor, &key, &value, how);

    if (code)
        return code == MDB_NOTFOUND ? 0 : result_of(code);
    if (!db_item_decode(db->seed, &key, &value, item))
        return -EBADMSG;
    return (how == MDB_NEXT ? key_before(from, item->key) : !key_before(item->key, from))
               ? 1
               : -EBADMSG;
}

static int open_cursor(MDB_env *env, unsigned txn_flags, MDB_txn **txn, MDB_cursor **cursor)
{
    unsigned flags = 0;
    MDB_dbi dbi;
    int code = mdb_txn_begin(env, NULL, txn_flags, txn);

    mark_transaction();
    if (!code)
        code = mdb_dbi_open(*txn, NULL, 0, &dbi);
    if (!code)
        code = mdb_dbi_flags(*txn, dbi, &flags);
    if (!code)
        code = flags ? MDB_INCOMPATIBLE : mdb_cursor_open(*txn, dbi, cursor);
    return result_of(code);
}

/* ---- Reading ---- */

struct scan {
    const struct safe_db *db;
    struct db_key from;
    int (*visit)(void *context, struct db_item *item);
    void *context;
    MDB_txn *txn;
    MDB_cursor *cursor;
};

static int run_scan(void *context)
{
    struct scan *scan = context;
    struct db_item item = {.key = scan->from};
    int err = open_cursor(scan->db->env, MDB_RDONLY, &scan->txn, &scan->cursor);

    if (err)
        return err;
    for (MDB_cursor_op how = MDB_SET_RANGE;; how = MDB_NEXT) {
        int result = step(scan->db, scan->cursor, how, item.key, &item);

        if (result <= 0)
            return result;
        result = scan->visit(scan->context, &item);
        if (result)
            return result;
    }
}

int db_scan(const struct safe_db *db, struct db_key from,
            int (*visit)(void *context, struct db_item *item), void *context)
{
    struct scan scan = {.db = db, .from = from, .visit = visit, .context = context};
    int result = guard_run(run_scan, &scan);

    mark_transaction();
    mdb_cursor_close(scan.cursor);
    mdb_txn_abort(scan.txn);
    return result;
}

/* ---- Writing ---- */

struct beginning {
    struct db_write *write;
    size_t growth;
};

static int begin_write(void *context)
{
    const struct beginning *beginning = context;
    struct db_write *write = beginning->write;
    struct safe_db *db = write->db;
    MDB_envinfo info;
    MDB_stat tree;

    mdb_env_info(db->env, &info);
    mdb_env_stat(db->env, &tree);
    if (info.me_last_pgno >= db->map_size / tree.ms_psize)
        return -EBADMSG;

    size_t pages = MIN(tree.ms_branch_pages + tree.ms_leaf_pages, info.me_last_pgno);
    size_t wanted = (info.me_last_pgno + pages) * tree.ms_psize + beginning->growth;
    db->map_size = MAX(db->map_size, round_up(wanted, MAP_UNIT));

    int code = mdb_env_set_mapsize(db->env, db->map_size);
    return code ? result_of(code) : open_cursor(db->env, 0, &write->txn, &write->cursor);
}

int db_begin(struct db_write *write, size_t growth)
{
    write->txn = NULL;
    return guard_run(begin_write, &(struct beginning){write, growth});
}

static int commit_write(void *txn)
{
    return result_of(mdb_txn_commit(txn));
}

static int abort_write(void *txn)
{
    mdb_txn_abort(txn);
    return 0;
}

int db_end(struct db_write *write, int err)
{
    mark_transaction();
    if (!err)
        return guard_run(commit_write, write->txn);
    guard_run(abort_write, write->txn);
    return err;
}

int db_get(struct db_write *write, struct db_key key, struct db_item *item)
{
    int found = step(write->db, write->cursor, MDB_SET_RANGE, key, item);

    return found > 0 ? !key_before(key, item->key) : found;
}

int db_put(struct db_write *write, struct db_key key, const void *value, size_t size)
{
    uint8_t key_bytes[DB_KEY_BYTES];
    uint8_t bytes[CHECKSUM_BYTES + DB_VALUE_MAX];
    MDB_val raw_key = encode_key(key, key_bytes);
    MDB_val raw_value = {CHECKSUM_BYTES + size, bytes};
    struct db_item old;

    ASSERT(size <= DB_VALUE_MAX);
    memcpy(bytes + CHECKSUM_BYTES, value, size);
    checksum_seal(bytes, raw_value.mv_size, item_seed(write->db->seed, &raw_key));

    struct source in = source_of(bytes, CHECKSUM_BYTES);
    uint64_t checksum = get_fixed(&in, CHECKSUM_BYTES);
    int found = db_get(write, key, &old);
    if (found < 0)
        return found;
    if (found) {
        if (old.checksum == checksum)
            return 0; /* repeating what is known must not dirty a page */
        write->digest -= old.checksum;
    }
    write->digest += checksum;
    return result_of(mdb_cursor_put(write->cursor, &raw_key, &raw_value, 0));
}

int db_delete(struct db_write *write, uint8_t space, uint64_t first, uint64_t last)
{
    struct db_item item = {.key = {space, first}};

    do {
        int found = step(write->db, write->cursor, MDB_SET_RANGE, item.key, &item);

        if (found <= 0 || item.key.space != space || item.key.number > last)
            return MIN(found, 0);
        write->digest -= item.checksum;

        int code = mdb_cursor_del(write->cursor, 0);
        if (code)
            return result_of(code);
    } while (item.key.number++ < last);
    return 0;
}
