/* The kernel's half of the bpf scanner.
 *
 * A process is traced from the moment of its exec, before the plugin has heard of it, and the
 * plugin takes it off the list if the host does not want it. So no first millisecond is lost. */
#include "names.bpf.h"
#include "processes.bpf.h"
#include "ranges.bpf.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";
