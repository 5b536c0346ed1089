executable('open-volume', 'open_volume.c', include_directories: public_include, link_with: libucfs)

# test_abi.py compiles this. It is a target only so that clang-tidy knows its flags.
static_library('released-header', 'released/header.c', include_directories: public_include,
  build_by_default: false)
