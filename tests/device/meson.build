faulty_calls = ['pread64', 'pwritev64', 'fdatasync', 'io_uring_submit', '__io_uring_get_cqe']
test('file_device',
  executable('test_file_device', 'faults.c', 'test_file_device.c',
    link_args: '-Wl,--wrap=' + ',--wrap='.join(faulty_calls),
    dependencies: testing_dep),
  timeout: 120)
