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
)

libucfs = both_libraries('ucfs', lib_sources,
  include_directories: private_include,
  dependencies: lib_deps,
  gnu_symbol_visibility: 'hidden',
  version: meson.project_version(),
  install: true)

# The project's own programs link statically, so that mounting needs no library search path.
ucfs_dep = declare_dependency(
  link_with: libucfs.get_static_lib(), include_directories: public_include, dependencies: lib_deps)
ucfs_private_dep = declare_dependency(dependencies: ucfs_dep, include_directories: private_include)

install_headers('include/ucfs.h')
import('pkgconfig').generate(libucfs, name: 'ucfs', description: 'A store for web proxy caches')
