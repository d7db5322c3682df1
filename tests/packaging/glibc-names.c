/* Debian has GLib, libltdl and libyaml only for glibc. This gives them the few functions of glibc's
 * that musl lacks, so that scripts/check-ports can run a build for musl with them. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define WITH_ARGUMENTS(last, call)                                                                 \
    va_list arguments;                                                                             \
    va_start(arguments, last);                                                                     \
    int result = call;                                                                             \
    va_end(arguments);                                                                             \
    return result

// clang-format off
long __fdelt_chk(long fd) { return fd / (8 * (long)sizeof(long)); }
void *__memcpy_chk(void *to, const void *from, size_t size, size_t room) { return memcpy(to, from, size); }
void *__memset_chk(void *to, int byte, size_t size, size_t room) { return memset(to, byte, size); }
char *__strcpy_chk(char *to, const char *from, size_t room) { return strcpy(to, from); }
int __vasprintf_chk(char **to, int flag, const char *format, va_list arguments) { return vasprintf(to, format, arguments); }
int __vfprintf_chk(FILE *to, int flag, const char *format, va_list arguments) { return vfprintf(to, format, arguments); }
int __vsprintf_chk(char *to, int flag, size_t room, const char *format, va_list arguments) { return vsprintf(to, format, arguments); }
int __vsnprintf_chk(char *to, size_t size, int flag, size_t room, const char *format, va_list arguments) { return vsnprintf(to, size, format, arguments); }
int __printf_chk(int flag, const char *format, ...) { WITH_ARGUMENTS(format, vprintf(format, arguments)); }
int __fprintf_chk(FILE *to, int flag, const char *format, ...) { WITH_ARGUMENTS(format, vfprintf(to, format, arguments)); }
int __sprintf_chk(char *to, int flag, size_t room, const char *format, ...) { WITH_ARGUMENTS(format, vsprintf(to, format, arguments)); }
int __snprintf_chk(char *to, size_t size, int flag, size_t room, const char *format, ...) { WITH_ARGUMENTS(format, vsnprintf(to, size, format, arguments)); }
int fcntl64(int fd, int command, ...) { WITH_ARGUMENTS(command, fcntl(fd, command, va_arg(arguments, long))); }
int close_range(unsigned first, unsigned last, int flags) { return (int)syscall(SYS_close_range, first, last, flags); }
long long strtoll_l(const char *text, char **end, int base, void *locale) { return strtoll(text, end, base); }
unsigned long long strtoull_l(const char *text, char **end, int base, void *locale) { return strtoull(text, end, base); }

/* libltdl needs these only to search for a module, and the daemon gives it whole paths. */
int argz_append(void) { return ENOSYS; }
int argz_create_sep(void) { return ENOSYS; }
int argz_insert(void) { return ENOSYS; }
void argz_stringify(void) { abort(); }
// clang-format on
