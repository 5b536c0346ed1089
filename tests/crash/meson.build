# The simulated machine and the test runner, which the unit tests use too.
simulator = static_library('simulator', 'machine.c', 'simdisk.c', dependencies: ucfs_private_dep)
simulator_dep = declare_dependency(
  link_whole: simulator,
  link_args: '-Wl,--wrap=random_u64',
  include_directories: '.',
  dependencies: ucfs_private_dep)
testing_dep = declare_dependency(
  link_whole: static_library('testing', 'testing.c', dependencies: cmocka),
  dependencies: [simulator_dep, cmocka])

trials = static_library('trials',
  'fsck.c', 'inside.c', 'ledger.c', 'model.c', 'op_content.c', 'op_names.c', 'pick.c',
  'promise.c', 'recycle.c', 'succession.c', 'survey.c', 'trial.c', 'workload.c',
  dependencies: ucfs_private_dep)
trials_dep = declare_dependency(link_whole: trials, dependencies: offline_dep,
  link_args: '-Wl,--wrap=mmap64,--wrap=munmap')

executable('crashsim', 'crashsim.c', dependencies: [trials_dep, simulator_dep])
test('crash', executable('test_crash', 'test_crash.c', dependencies: [trials_dep, testing_dep]),
  timeout: 600)
