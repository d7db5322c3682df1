/* Asks the kernel to schedule a thread promptly. Any thread may call it, for itself. */
#pragma once

/* Has the calling thread, and those that it makes, run soon after they are woken, in shorter turns
 * and for no larger share of a CPU. Kernels before Linux 6.12 ignore it. */
void thread_prefer_latency(void);
