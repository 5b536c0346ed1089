test('base', executable('test_base', 'test_base.c', dependencies: testing_dep))

fixture = static_library('fixture', 'fixture.c', 'downloads.c',
  dependencies: [ucfs_private_dep, cmocka], include_directories: '../crash')
foreach name : [
  'apache', 'damage', 'disks', 'download_races', 'eviction', 'feed', 'files', 'internals',
  'objects', 'pins', 'placement', 'prefetch', 'ram', 'readahead', 'restart', 'runs', 'shadow',
  'slices', 'space', 'threads', 'volume', 'xattrs',
]
  test(name,
    executable('test_' + name, 'test_@0@.c'.format(name), link_with: fixture,
      dependencies: testing_dep),
    timeout: 300)
endforeach

test('collisions', executable('test_collisions', 'test_collisions.c', 'colliding_hash.c',
  link_with: fixture, dependencies: testing_dep))

test('takeover',
  executable('test_takeover', 'test_takeover.c', 'worker.c', link_with: fixture,
    link_args: '-Wl,--wrap=shadow_publish', dependencies: testing_dep),
  timeout: 300)

bare_client_dep = declare_dependency(
  sources: 'bare_client.c', include_directories: '.', dependencies: clients_dep)
test('clients', executable('test_clients', 'test_clients.c',
  link_with: fixture, dependencies: [testing_dep, bare_client_dep]))

# For tests/mount, which preloads it into programs that have no sanitizer too.
shared_module('colliding_hash', 'colliding_hash.c', dependencies: dependency('libxxhash'),
  override_options: 'b_sanitize=none')
