# What `meson install` puts beside the executable.

install_man('paraserv.1')
install_data(
  'paraserv.bash',
  rename: 'paraserv',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
install_data('paraserv.sysusers', rename: 'paraserv.conf', install_dir: 'lib/sysusers.d')
configure_file(
  input: 'paraserv@.service.in',
  output: 'paraserv@.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system',
)
