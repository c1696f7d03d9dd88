/* Preloaded into fetbench: says on standard error how much of the journal each sync has made
 * durable. The reports of points go there too, so the stream shows the order of the two.
 * The journal's sync of the number FAILING_SYNC, from 1, fails as on a bad disk. */

#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static int is_journal(int descriptor) {
    char link[64];
    char path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) < 0) {
        return 0;
    }
    const char *name = strrchr(path, '/');
    return name && strcmp(name, "/journal") == 0;
}

static int watched(long call, int descriptor) {
    static int count;
    struct stat before;
    if (!is_journal(descriptor) || fstat(descriptor, &before) != 0) {
        return syscall(call, descriptor);
    }
    const char *failing = getenv("FAILING_SYNC");
    if (failing && ++count == atoi(failing)) {
        errno = EIO;
        return -1;
    }
    int status = syscall(call, descriptor);
    if (status == 0) {
        dprintf(STDERR_FILENO, "synced %lld\n", (long long)before.st_size);
    }
    return status;
}

int fdatasync(int descriptor) { return watched(SYS_fdatasync, descriptor); }

int fsync(int descriptor) { return watched(SYS_fsync, descriptor); }
