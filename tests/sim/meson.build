# The simulator takes the place of the Corosync adapter, and watches the rest of these calls.
wrapped = [
  'corosync_monitor_open',
  'cgs_create',
  'cgs_leave',
  'dlm_create',
  'dlm_destroy',
  'redo_create',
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
    'client.c',
    'cluster.c',
    'disk.c',
    'faults.c',
    'invariants.c',
    'main.c',
    'measure.c',
    'medium.c',
    'monitor.c',
    'network.c',
    'process.c',
    'stacks.c',
    'story.c',
    'workload_bank.c',
    'workload_ddl.c',
    'workload_index.c',
    'workload_lists.c',
    'world.c',
  ),
  dependencies: node_dep,
  link_args: wrap_arguments,
)
