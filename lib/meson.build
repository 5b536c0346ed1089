lib_deps = [
  dependency('threads'),
  dependency('libxxhash'),
  dependency('lmdb'),
  dependency('liburing'),
  dependency('blkid'),
  dependency('uuid'),
]
public_include = include_directories('include')
private_include = include_directories('.', 'include')

lib_sources = files(
  'base/base.c',
  'base/clock.c',
  'base/guard.c',
  'base/map.c',
  'base/parse.c',
  'base/report.c',
  'base/table.c',
  'base/vector.c',
  'disk/checksum.c',
  'disk/claim.c',
  'disk/device.c',
  'disk/entry.c',
  'disk/file_device.c',
  'disk/label.c',
  'disk/paths.c',
  'disk/record.c',
  'disk/signatures.c',
  'disk/superblock.c',
  'store/assemble.c',
  'store/audit.c',
  'store/buffers.c',
  'store/catalog.c',
  'store/cleaner.c',
  'store/clusters.c',
  'store/commit.c',
  'store/compaction.c',
  'store/config.c',
  'store/hot.c',
  'store/index.c',
  'store/index_hash.c',
  'store/index_pieces.c',
  'store/journal.c',
  'store/journal_read.c',
  'store/lock.c',
  'store/members.c',
  'store/namelist.c',
  'store/read_queue.c',
  'store/reader.c',
  'store/recover.c',
  'store/redo.c',
  'store/replay.c',
  'store/safe_db.c',
  'store/snapshot.c',
  'store/snapshot_batch.c',
  'store/snapshot_items.c',
  'store/snapshot_update.c',
  'store/space.c',
  'store/state_dir.c',
  'store/store.c',
  'store/tree.c',
  'store/unevictable.c',
  'store/writer.c',
  'cache/apache.c',
  'cache/arena.c',
  'cache/cache.c',
  'cache/checkpoint.c',
  'cache/chores.c',
  'cache/content.c',
  'cache/doom.c',
  'cache/draft.c',
  'cache/evict.c',
  'cache/expected.c',
  'cache/heat.c',
  'cache/hints.c',
  'cache/layout.c',
  'cache/load.c',
  'cache/loan.c',
  'cache/meta.c',
  'cache/mirror.c',
  'cache/pack.c',
  'cache/pins.c',
  'cache/ram.c',
  'cache/recognise.c',
  'cache/room.c',
  'cache/shelf.c',
  'cache/upkeep.c',
  'cache/url.c',
  'cache/victim.c',
  'names/collocate.c',
  'names/controls.c',
  'names/files.c',
  'names/format.c',
  'names/names.c',
  'names/objects.c',
  'names/readdir.c',
  'names/rename.c',
  'names/search.c',
  'names/stats.c',
  'names/volume.c',
  'names/xattr.c',
)

# The project's own programs link this, so that mounting needs no library search path.
core = static_library('ucfs-core', lib_sources,
  include_directories: private_include,
  dependencies: lib_deps,
  gnu_symbol_visibility: 'hidden',
  pic: true)
ucfs_dep = declare_dependency(
  link_with: core, include_directories: public_include, dependencies: lib_deps)
ucfs_private_dep = declare_dependency(dependencies: ucfs_dep, include_directories: private_include)

libucfs = shared_library('ucfs',
  link_whole: core, dependencies: lib_deps, version: meson.project_version(), install: true)

# An archive knows nothing of visibility, so the installed one is a single object in which all but
# ucfs_* is local. Otherwise our internal names would clash with a program's own.
merged = custom_target(input: core, output: 'merged.o',
  command: [find_program('ld'), '-r', '--whole-archive', '@INPUT@', '-o', '@OUTPUT@'])
localised = custom_target(input: merged, output: 'ucfs.o',
  command: [find_program('objcopy'), '--localize-hidden', '@INPUT@', '@OUTPUT@'])
static_library('ucfs', localised, install: true)

install_headers('include/ucfs.h')
import('pkgconfig').generate(libucfs,
  name: 'ucfs', description: 'A store for web proxy caches', libraries_private: lib_deps)

subdir('examples')

# For mkfs.ucfs, fsck.ucfs and their tests only: libucfs has no use for it.
offline_dep = declare_dependency(
  link_with: static_library('ucfs-offline',
    'offline/check_clusters.c',
    'offline/check_tree.c',
    'offline/checker.c',
    'offline/membership.c',
    'offline/repair.c',
    dependencies: ucfs_private_dep),
  dependencies: ucfs_private_dep)
