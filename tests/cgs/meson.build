unit_tests += {
  'ballot': files('ballot_test.c', 'rig.c'),
  'fencing': files('fencing_test.c', 'rig.c'),
  'handshake': files('handshake_test.c', 'rig.c'),
  'membership': files('membership_test.c', 'rig.c'),
  'processes': files('processes_test.c', 'rig.c'),
  'side': files('side_test.c'),
  'traffic': files('traffic_test.c', 'rig.c'),
}
