test('base', executable('test_base', 'test_base.c', dependencies: testing_dep))

fixture = static_library('fixture', 'fixture.c', dependencies: [ucfs_private_dep, cmocka],
  include_directories: '../crash')
foreach name : [
  'damage', 'disks', 'files', 'internals', 'objects', 'placement', 'ram', 'restart', 'space', 'threads',
  'volume', 'xattrs',
]
  test(name,
    executable('test_' + name, 'test_@0@.c'.format(name), link_with: fixture,
      dependencies: testing_dep),
    timeout: 300)
endforeach
