// Preloaded into the server's processes. It talks to the campaign through mapped files in
// CAMPAIGN_FOLDER, so it works also while a process has no descriptor left and can write no file.
//
// The byte in `clock` shifts the wall clock at once: n is 2^n seconds ahead, -n as much behind.
// `heap-PID` holds the bytes that the process has allocated, without what malloc keeps in reserve.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static const volatile signed char *shift;

static void *map(const char *name) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("CAMPAIGN_FOLDER"), name);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    void *page = mmap(NULL, 8, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (page == MAP_FAILED || ftruncate(file, 8) != 0) abort();
    close(file);
    return page;
}

static void *report_heap(void *place) {
    for (;; usleep(100 * 1000)) {
        struct mallinfo2 heap = mallinfo2();
        *(volatile uint64_t *)place = heap.uordblks + heap.hblkhd;
    }
    return NULL;
}

__attribute__((constructor)) static void start(void) {
    shift = map("clock");
    char name[32];
    snprintf(name, sizeof name, "heap-%d", getpid());
    // The thread must not take the signals that are meant for the server.
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    if (pthread_create(&thread, NULL, report_heap, map(name)) != 0) abort();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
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
