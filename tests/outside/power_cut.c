/* Preloaded into the daemon, to show what a power cut would leave.
 *
 * Each write to the ledger or the keyring is first noted in POWER_JOURNAL/<inode>, and a sync of
 * that file empties its notes. So after a kill the notes are exactly the writes that were not
 * synced. A note is: offset, length and the file's length before (8 bytes each), the old bytes,
 * the new bytes. A write with O_DSYNC counts as a sync of its own bytes, and of no others.
 *
 * POWER_CUT_AT=N kills the process just before its Nth such sync. With POWER_LYING set, a sync
 * empties nothing, as on a disk that only claims to sync.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static long syncs;

static int watched(int fd, char *journal, struct stat *file) {
    char link[64], path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || fstat(fd, file) != 0) return 0;
    snprintf(journal, 4096, "%s/%lu", getenv("POWER_JOURNAL"), (unsigned long)file->st_ino);
    return (strstr(path, "/ledger.db") && !strstr(path, "-shm")) || strstr(path, "/slots.");
}

ssize_t pwrite64(int fd, const void *bytes, size_t length, off64_t offset) {
    char journal[4096];
    struct stat file;
    pthread_mutex_lock(&mutex);
    if (watched(fd, journal, &file) && (fcntl(fd, F_GETFL) & O_DSYNC) && !getenv("POWER_LYING")) {
        if (++syncs == atol(getenv("POWER_CUT_AT"))) kill(getpid(), SIGKILL);
    } else if (watched(fd, journal, &file)) {
        uint64_t head[3] = {offset, length, file.st_size};
        size_t size = sizeof head + 2 * length;
        char *note = calloc(1, size);
        memcpy(note, head, sizeof head);
        if (pread64(fd, note + sizeof head, length, offset) < 0) abort();
        memcpy(note + sizeof head + length, bytes, length);
        int out = open(journal, O_WRONLY | O_CREAT | O_APPEND, 0600);
        if (write(out, note, size) != (ssize_t)size) abort();
        close(out);
        free(note);
    }
    ssize_t written = syscall(SYS_pwrite64, fd, bytes, length, offset);
    pthread_mutex_unlock(&mutex);
    return written;
}

ssize_t pwrite(int fd, const void *bytes, size_t length, off_t offset) {
    return pwrite64(fd, bytes, length, offset);
}

int fsync(int fd) {
    char journal[4096];
    struct stat file;
    pthread_mutex_lock(&mutex);
    if (watched(fd, journal, &file)) {
        if (++syncs == atol(getenv("POWER_CUT_AT"))) kill(getpid(), SIGKILL);
        if (!getenv("POWER_LYING")) unlink(journal);
    }
    pthread_mutex_unlock(&mutex);
    return 0;
}

int fdatasync(int fd) {
    return fsync(fd);
}
