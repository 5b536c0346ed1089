test('access_log',
  executable('test_access_log', 'test_access_log.c', dependencies: [access_log_dep, cmocka]))
