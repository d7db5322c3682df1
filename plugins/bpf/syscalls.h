/* The system calls that look names up, by their numbers on this architecture. */
#pragma once

#include "events.h"

void syscalls_fill(struct syscall_rule rules[MAX_SYSCALLS]);
