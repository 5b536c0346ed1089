test('recognise',
  executable('test_recognise', 'test_recognise.c', '../../lib/cache/recognise.c',
    c_args: '-DSAMPLES="@0@"'.format(meson.project_source_root() / 'tests/fixtures/proxies'),
    include_directories: private_include,
    dependencies: cmocka))
