# The daemon's side of the keeper. The keeper itself is part of mount.ucfs.
kept_dep = declare_dependency(
  link_with: static_library('kept', 'kept.c', 'memory.c'),
  include_directories: include_directories('.'))
