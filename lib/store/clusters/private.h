#ifndef UCFS_STORE_CLUSTERS_PRIVATE_H
#define UCFS_STORE_CLUSTERS_PRIVATE_H

#include "store/clusters/clusters.h"

static inline struct cluster_table *table_of(struct clusters *clusters, uint32_t id)
{
    return &clusters->tables[cluster_device(id)];
}

static inline struct cluster *cluster_to_change(struct clusters *clusters, uint32_t id)
{
    return (struct cluster *)cluster_at(clusters, id);
}

#endif
