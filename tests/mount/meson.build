shared_module('no_write_mounted', 'no_write_mounted.c', name_prefix: '')
