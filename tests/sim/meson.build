# The simulator takes the place of the Corosync adapter, and watches the rest of these calls.
wrapped = [
  'corosync_monitor_open',
  'cgs_create',
  'cgs_leave',
  'cgs_on_message',
  'close_slot',
  'dlm_create',
  'dlm_destroy',
  'redo_create',
  'segment_extend',
  'segment_free_extent',
  'slot_claim',
  'slot_peek',
  'slots_read',
  'stack_map',
  'stack_unmap',
  'table_finish',
  'table_receive',
]
wrap_arguments = []
foreach function : wrapped
  wrap_arguments += '-Wl,--wrap=' + function
endforeach

simulator = executable(
  'simulate',
  files(
    'claims.c',
    'client.c',
    'cluster.c',
    'crowded_stacks.c',
    'disk.c',
    'faults.c',
    'invariants.c',
    'main.c',
    'measure.c',
    'medium.c',
    'monitor.c',
    'network.c',
    'operator.c',
    'process.c',
    'rare.c',
    'stacks.c',
    'story.c',
    'tls.c',
    'two_phase.c',
    'workload_bank.c',
    'workload_counters.c',
    'workload_ddl.c',
    'workload_index.c',
    'workload_lists.c',
    'workload_locks.c',
    'workload_mixed.c',
    'workload_queue.c',
    'workload_undo.c',
    'world.c',
  ),
  # GCC's inline memcpy is several times slower than the library's for a page.
  c_args: ['-fno-builtin-memcpy', '-fno-builtin-memset'],
  dependencies: node_dep,
  link_args: wrap_arguments,
)

# It has one thread, so ThreadSanitizer would have nothing to find.
sanitizer = get_option('b_sanitize')
if sanitizer != 'thread'
  runs = {'seeds': '--seeds 1..20'}
  if sanitizer == 'none'
    # After the first, each aims at bugs that the simulator has found. scripts/mutate has them.
    runs = {
      'seeds': '--seeds 1..600 --require-rare',
      'stops': '--seeds 1..30 --rounds 5 --faults stop,stop-recovering --workloads bank,mixed',
      'early_stops': '--seeds 1..10 --rounds 5 --faults kill,stop-early',
      'control_errors': '--seeds 1..20 --rounds 5 --faults control-error',
      'read_errors': '--seeds 1..30 --rounds 5 --faults read-error,kill',
      'failed_reviews': '--seeds 1..30 --rounds 10 --faults read-error --workloads mixed',
      'failed_rollbacks': '--seeds 1..30 --rounds 10 --faults read-error --workloads undo,queue',
      'false_alarms': '--seeds 1..30 --rounds 5 --faults none --workloads mixed',
    }
    test('sim_mutations', find_program('../../scripts/mutate'), args: '--check', suite: 'sim')
  endif
  foreach name, arguments : runs
    test('sim_' + name, simulator, args: arguments.split(), suite: 'sim', timeout: 900, is_parallel: false)
  endforeach
  test('sim_replay', find_program('replay_test.sh'), args: simulator, suite: 'sim', timeout: 300)
endif
