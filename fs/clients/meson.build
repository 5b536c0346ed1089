# The daemon's side of the preload library.
clients_dep = declare_dependency(
  link_with: static_library('clients',
    'call_files.c', 'call_names.c', 'calls.c', 'client.c', 'door.c', 'handles.c',
    'holds.c', 'hub.c', 'identity.c', 'inherit.c', 'kernel.c',
    'messages.c', 'rings.c', 'serve.c', 'walk.c',
    dependencies: [ucfs_dep, protocol_dep, kept_dep]),
  include_directories: include_directories('.', '../protocol'),
  dependencies: [ucfs_dep, kept_dep])
