# What the daemon and the preload library share. Each compiles its own copy, since the library is
# loaded into programs that have no sanitizer.
protocol_dep = declare_dependency(
  sources: files('mounts.c', 'protocol.c', 'spin.c'),
  include_directories: [include_directories('.'), public_include],
  dependencies: dependency('libxxhash').partial_dependency(compile_args: true, includes: true))
