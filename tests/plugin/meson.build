# cli/test_library.py builds these against the installed library. They are a target only so that
# clang-tidy knows their flags.
static_library('plugin-sources', 'host.c', 'plugin.c', include_directories: public_include,
  build_by_default: false)
