/* Which module uses which. */
#include "store/store.h"

void store_init(struct store *store)
{
    struct env *env = &store->env;
    struct members *members = &store->members;
    struct index *index = &store->index;
    struct clusters *clusters = &store->clusters;
    struct journal *journal = &store->journal;

    *members = (struct members){.env = env};
    *clusters = (struct clusters){.env = env, .members = members};
    *journal =
        (struct journal){.env = env, .members = members, .clusters = clusters, .index = index};
    store->snapshot = (struct snapshot){.env = env, .members = members, .journal = journal};
    store->catalog = (struct catalog){
        .env = env,
        .members = members,
        .index = index,
        .journal = journal,
        .snapshot = &store->snapshot,
    };
    store->tree = (struct tree){
        .env = env,
        .members = members,
        .index = index,
        .clusters = clusters,
        .journal = journal,
        .catalog = &store->catalog,
    };
    store->accounting = (struct accounting){
        .env = env, .members = members, .clusters = clusters, .journal = journal};
    store->records = (struct records){
        .env = env,
        .members = members,
        .index = index,
        .clusters = clusters,
        .journal = journal,
        .tree = &store->tree,
        .accounting = &store->accounting,
    };

    members_init(members);
    index_init(index);
    journal_init(journal);
    snapshot_init(&store->snapshot);
    records_init(&store->records);
}

void store_destroy(struct store *store)
{
    records_destroy(&store->records);
    tree_destroy(&store->tree);
    catalog_destroy(&store->catalog);
    snapshot_destroy(&store->snapshot);
    journal_destroy(&store->journal);
    clusters_destroy(&store->clusters);
    index_destroy(&store->index);
    members_destroy(&store->members);
    env_destroy(&store->env);
}
