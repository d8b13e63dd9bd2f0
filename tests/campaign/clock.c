// Preloaded into the server, to shift its wall clock by what one byte of a shared file says:
// n is 2^n seconds ahead, -n as much behind, and 0 is no shift. Unlike libfaketime it follows a
// change at once and needs no descriptor, so it is exact also while the process has none left.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static const volatile signed char *shift;

__attribute__((constructor)) static void map_shift(void) {
    int file = open(getenv("CAMPAIGN_CLOCK"), O_RDONLY);
    void *page = mmap(NULL, 1, PROT_READ, MAP_SHARED, file, 0);
    if (page == MAP_FAILED) abort();
    close(file);
    shift = page;
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    static int (*real)(clockid_t, struct timespec *);
    if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
    int status = real(clock, time);
    int n = shift ? *shift : 0;
    if (status == 0 && n != 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE))
        time->tv_sec += n > 0 ? 1L << n : -(1L << -n);
    return status;
}
