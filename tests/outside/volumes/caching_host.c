/* One host's view of a network volume: a FUSE file system over a folder that plays the server.
 *
 *     caching_host SERVER_FOLDER MOUNT_POINT [FAULT]
 *
 * It is as stale as nfs(5) and ceph-fuse's options allow, and nothing in it ever times out.
 *
 * - A file's pages are kept until it is opened or locked. O_DIRECT goes past them.
 * - A write stays here until a sync, a close or a lock. Then its whole page is sent.
 * - A file's length is kept until it is opened or locked, or its attributes are fetched. Even a
 *   direct read stops there.
 * - A folder's names, its missing names and its listing are kept until its attributes are fetched.
 *   A name may lead to a file that another host has replaced.
 * - A file that another host removes while it is open here gives ESTALE.
 * - An exclusive flock needs a file that is open for writing. The kernel keeps a folder's flock to
 *   this mount. A rename takes no flags.
 *
 * The kernel is told that attributes last for ever, so it fetches them only when forced to, or
 * after a change that was made here. Looking up the name `lose-locks` drops this host's locks, as
 * a server does when a lease runs out.
 *
 * A FAULT breaks the rules: `stale-reads` ignores O_DIRECT, `stale-names` never forgets a name,
 * `local-locks` keeps all locks here, and `whole-blocks` refuses direct calls of other sizes.
 */
#define _GNU_SOURCE
#define FUSE_USE_VERSION 31
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse3/fuse_lowlevel.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PAGE = 4096, MAX_PAGES = 256, MAX_HANDLES = 1024, BLOCK = 512 };
static const double FOR_EVER = 1e9;

/* What a name in a folder was last seen to stand for. No node means that it was missing. */
struct name {
    char *text;
    struct node *node;
    struct name *next;
};

/* A file or folder of the server's, and all that this host has cached of it. */
struct node {
    int fd;
    struct stat attributes;
    char *pages[MAX_PAGES];
    bool is_dirty[MAX_PAGES];
    struct name *names;
    struct dirent **listing;
    int listed;
    bool was_removed_here;
    struct node *next;
};

/* An open file. Its index in `handles` is its descriptor at the server. */
struct handle {
    bool is_open;
    bool is_writable;
    bool had_name;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct node *root, *nodes;
static struct handle handles[MAX_HANDLES];
static const char *fault = "";

static void unlock_mutex(int *unused) {
    (void)unused;
    pthread_mutex_unlock(&mutex);
}

/* Holds the mutex to the end of the block. */
#define SERIALISED __attribute__((cleanup(unlock_mutex))) int held = pthread_mutex_lock(&mutex)

static bool has_fault(const char *name) {
    return strcmp(fault, name) == 0;
}

static struct node *node_of(fuse_ino_t number) {
    return number == FUSE_ROOT_ID ? root : (struct node *)number;
}

static int reopen(struct node *node, int flags) {
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", node->fd);
    return open(path, flags);
}

static bool has_name(struct node *node) {
    struct stat now;
    return fstat(node->fd, &now) == 0 && now.st_nlink > 0;
}

/* Pages. */

static char *cached_page(struct node *node, int fd, off_t index) {
    if (index >= MAX_PAGES) abort();
    if (!node->pages[index]) {
        node->pages[index] = calloc(1, PAGE);
        if (pread(fd, node->pages[index], PAGE, index * PAGE) < 0) abort();
    }
    return node->pages[index];
}

static void write_back(struct node *node) {
    for (off_t index = 0; index < MAX_PAGES; index++) {
        if (!node->is_dirty[index]) continue;
        off_t rest = node->attributes.st_size - index * PAGE;
        int fd = reopen(node, O_WRONLY);
        if (pwrite(fd, node->pages[index], rest < PAGE ? rest : PAGE, index * PAGE) < 0) abort();
        close(fd);
        node->is_dirty[index] = false;
    }
}

static void drop_pages(struct node *node) {
    write_back(node);
    for (int index = 0; index < MAX_PAGES; index++) {
        free(node->pages[index]);
        node->pages[index] = NULL;
    }
}

static void fetch_attributes(struct node *node) {
    write_back(node);
    fstat(node->fd, &node->attributes);
}

/* Names. Nothing of theirs is freed, since a mount lasts for one test. */

static struct node *ask_server(struct node *folder, const char *text) {
    struct stat found;
    if (fstatat(folder->fd, text, &found, 0) != 0) return NULL;
    for (struct node *known = nodes; known; known = known->next) {
        if (known->attributes.st_ino == found.st_ino) return known;
    }
    struct node *node = calloc(1, sizeof *node);
    node->fd = openat(folder->fd, text, O_PATH);
    if (fstat(node->fd, &node->attributes) != 0) return NULL;
    node->next = nodes;
    nodes = node;
    return node;
}

static struct node *cache_name(struct node *folder, const char *text) {
    struct name *name = malloc(sizeof *name);
    *name = (struct name){strdup(text), ask_server(folder, text), folder->names};
    folder->names = name;
    return name->node;
}

static struct node *find_name(struct node *folder, const char *text) {
    for (struct name *name = folder->names; name; name = name->next) {
        if (strcmp(name->text, text) == 0) return name->node;
    }
    return cache_name(folder, text);
}

/* A host always sees its own changes. */
static struct node *note_change(struct node *folder, const char *text) {
    folder->listing = NULL;
    return cache_name(folder, text);
}

/* A file stays usable where it was removed, as NFS arranges by renaming it. */
static void note_removal(struct node *folder, const char *text) {
    struct node *node = find_name(folder, text);
    if (node) node->was_removed_here = true;
}

/* The kernel keeps no name itself, so that each lookup comes here. */
static struct fuse_entry_param entry_of(struct node *node) {
    return (struct fuse_entry_param){
        .ino = (fuse_ino_t)node, .attr = node->attributes, .attr_timeout = FOR_EVER};
}

static void reply_node(fuse_req_t request, struct node *node) {
    if (!node) {
        fuse_reply_err(request, ENOENT);
        return;
    }
    struct fuse_entry_param entry = entry_of(node);
    fuse_reply_entry(request, &entry);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *text) {
    SERIALISED;
    if (strcmp(text, "lose-locks") == 0) {
        for (int fd = 0; fd < MAX_HANDLES; fd++) {
            if (handles[fd].is_open) flock(fd, LOCK_UN);
        }
    }
    reply_node(request, find_name(node_of(parent), text));
}

static void on_getattr(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file) {
    SERIALISED;
    (void)file;
    struct node *node = node_of(number);
    fetch_attributes(node);
    if (!has_fault("stale-names")) {
        node->names = NULL;
        node->listing = NULL;
    }
    fuse_reply_attr(request, &node->attributes, FOR_EVER);
}

static void on_setattr(fuse_req_t request, fuse_ino_t number, struct stat *wanted, int which,
                       struct fuse_file_info *file) {
    SERIALISED;
    (void)file;
    struct node *node = node_of(number);
    drop_pages(node);
    int fd = reopen(node, O_WRONLY);
    if ((which & FUSE_SET_ATTR_SIZE) && ftruncate(fd, wanted->st_size) != 0) abort();
    if (which & FUSE_SET_ATTR_MODE) fchmod(fd, wanted->st_mode);
    close(fd);
    fetch_attributes(node);
    fuse_reply_attr(request, &node->attributes, FOR_EVER);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *text, mode_t mode) {
    SERIALISED;
    if (mkdirat(node_of(parent)->fd, text, mode) != 0) {
        fuse_reply_err(request, errno);
        return;
    }
    reply_node(request, note_change(node_of(parent), text));
}

static void on_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t parent, const char *text) {
    SERIALISED;
    if (linkat(node_of(number)->fd, "", node_of(parent)->fd, text, AT_EMPTY_PATH) != 0) {
        fuse_reply_err(request, errno);
        return;
    }
    fetch_attributes(node_of(number));
    reply_node(request, note_change(node_of(parent), text));
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *text) {
    SERIALISED;
    note_removal(node_of(parent), text);
    int error = unlinkat(node_of(parent)->fd, text, 0) == 0 ? 0 : errno;
    note_change(node_of(parent), text);
    fuse_reply_err(request, error);
}

static void on_rename(fuse_req_t request, fuse_ino_t old_parent, const char *old_text,
                      fuse_ino_t new_parent, const char *new_text, unsigned flags) {
    SERIALISED;
    if (flags) {
        fuse_reply_err(request, EINVAL);
        return;
    }
    struct node *from = node_of(old_parent);
    struct node *to = node_of(new_parent);
    note_removal(to, new_text);
    int error = renameat(from->fd, old_text, to->fd, new_text) == 0 ? 0 : errno;
    note_change(from, old_text);
    note_change(to, new_text);
    fuse_reply_err(request, error);
}

/* Listings. An open folder has a copy of its node, and so keeps the listing that it began with. */

static void on_opendir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file) {
    SERIALISED;
    struct node *folder = node_of(number);
    if (!folder->listing) folder->listed = scandirat(folder->fd, ".", &folder->listing, NULL, NULL);
    file->fh = (uint64_t)memcpy(malloc(sizeof *folder), folder, sizeof *folder);
    fuse_reply_open(request, file);
}

static void on_readdir(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                       struct fuse_file_info *file) {
    (void)number;
    struct node *folder = (struct node *)file->fh;
    char *buffer = malloc(size);
    size_t used = 0;
    for (off_t index = offset; index < folder->listed; index++) {
        struct dirent *entry = folder->listing[index];
        struct stat kind = {.st_ino = entry->d_ino, .st_mode = DTTOIF(entry->d_type)};
        size_t length =
            fuse_add_direntry(request, buffer + used, size - used, entry->d_name, &kind, index + 1);
        if (length > size - used) break;
        used += length;
    }
    fuse_reply_buf(request, buffer, used);
    free(buffer);
}

static void on_releasedir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file) {
    (void)number;
    free((void *)file->fh);
    fuse_reply_err(request, 0);
}

/* Open files. */

static void open_node(struct node *node, struct fuse_file_info *file) {
    drop_pages(node);
    int fd = reopen(node, O_RDWR | (file->flags & O_TRUNC));
    if (fd < 0 || fd >= MAX_HANDLES) abort();
    fetch_attributes(node);
    handles[fd] = (struct handle){true, (file->flags & O_ACCMODE) != O_RDONLY, has_name(node)};
    file->fh = fd;
    /* The kernel keeps no page itself, so that each read and write comes here. */
    file->direct_io = 1;
}

static void on_open(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file) {
    SERIALISED;
    open_node(node_of(number), file);
    fuse_reply_open(request, file);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *text, mode_t mode,
                      struct fuse_file_info *file) {
    SERIALISED;
    int fd = openat(node_of(parent)->fd, text, O_CREAT | (file->flags & O_EXCL), mode);
    if (fd < 0) {
        fuse_reply_err(request, errno);
        return;
    }
    close(fd);
    struct node *node = note_change(node_of(parent), text);
    open_node(node, file);
    struct fuse_entry_param entry = entry_of(node);
    fuse_reply_create(request, &entry, file);
}

static bool is_direct(struct fuse_file_info *file) {
    return (file->flags & O_DIRECT) && !has_fault("stale-reads");
}

/* Why a read or a write fails, or 0. */
static int refusal(struct node *node, struct fuse_file_info *file, size_t size, off_t offset) {
    if (handles[file->fh].had_name && !has_name(node) && !node->was_removed_here) return ESTALE;
    if (is_direct(file) && has_fault("whole-blocks") && (size | offset) % BLOCK) return EINVAL;
    return 0;
}

static void on_read(fuse_req_t request, fuse_ino_t number, size_t size, off_t offset,
                    struct fuse_file_info *file) {
    SERIALISED;
    struct node *node = node_of(number);
    int error = refusal(node, file, size, offset);
    if (error) {
        fuse_reply_err(request, error);
        return;
    }
    off_t rest = node->attributes.st_size - offset;
    if (rest < (off_t)size) size = rest < 0 ? 0 : rest;
    char *bytes = calloc(1, size + 1);
    if (is_direct(file)) {
        write_back(node);
        if (pread(file->fh, bytes, size, offset) < 0) abort();
    } else {
        for (off_t at = offset; at < offset + (off_t)size; at++) {
            bytes[at - offset] = cached_page(node, file->fh, at / PAGE)[at % PAGE];
        }
    }
    fuse_reply_buf(request, bytes, size);
    free(bytes);
}

static void on_write(fuse_req_t request, fuse_ino_t number, const char *bytes, size_t size,
                     off_t offset, struct fuse_file_info *file) {
    SERIALISED;
    struct node *node = node_of(number);
    int error = refusal(node, file, size, offset);
    if (error) {
        fuse_reply_err(request, error);
        return;
    }
    off_t end = offset + size;
    if (end > node->attributes.st_size) node->attributes.st_size = end;
    if (is_direct(file)) {
        write_back(node);
        if (pwrite(file->fh, bytes, size, offset) < 0) abort();
    }
    for (off_t at = offset; at < end; at++) {
        if (is_direct(file) && (at / PAGE >= MAX_PAGES || !node->pages[at / PAGE])) continue;
        cached_page(node, file->fh, at / PAGE)[at % PAGE] = bytes[at - offset];
        node->is_dirty[at / PAGE] = !is_direct(file);
    }
    if (file->flags & O_DSYNC) write_back(node);
    fuse_reply_write(request, size);
}

static void on_flush(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file) {
    SERIALISED;
    (void)file;
    write_back(node_of(number));
    fuse_reply_err(request, 0);
}

static void on_fsync(fuse_req_t request, fuse_ino_t number, int is_data_only,
                     struct fuse_file_info *file) {
    (void)is_data_only;
    on_flush(request, number, file);
}

static void on_release(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file) {
    SERIALISED;
    (void)number;
    handles[file->fh].is_open = false;
    close(file->fh);
    fuse_reply_err(request, 0);
}

static void on_flock(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *file, int kind) {
    struct node *node = node_of(number);
    if ((kind & LOCK_EX) && !handles[file->fh].is_writable) {
        fuse_reply_err(request, EBADF);
        return;
    }
    pthread_mutex_lock(&mutex);
    write_back(node);
    pthread_mutex_unlock(&mutex);
    /* This may wait for another host, so the mutex is not held. */
    int error = flock(file->fh, kind) == 0 ? 0 : errno;
    SERIALISED;
    if (!error && !(kind & LOCK_UN)) {
        drop_pages(node);
        fetch_attributes(node);
    }
    fuse_reply_err(request, error);
}

int main(int count, char **arguments) {
    if (count < 3) return 2;
    if (count > 3) fault = arguments[3];
    root = calloc(1, sizeof *root);
    root->fd = open(arguments[1], O_PATH);
    struct fuse_lowlevel_ops operations = {
        .lookup = on_lookup,
        .getattr = on_getattr,
        .setattr = on_setattr,
        .mkdir = on_mkdir,
        .link = on_link,
        .unlink = on_unlink,
        .rename = on_rename,
        .opendir = on_opendir,
        .readdir = on_readdir,
        .releasedir = on_releasedir,
        .open = on_open,
        .create = on_create,
        .read = on_read,
        .write = on_write,
        .flush = on_flush,
        .fsync = on_fsync,
        .release = on_release,
        .flock = has_fault("local-locks") ? NULL : on_flock,
    };
    struct fuse_args options = FUSE_ARGS_INIT(1, arguments);
    struct fuse_session *session = fuse_session_new(&options, &operations, sizeof operations, NULL);
    if (root->fd < 0 || !session || fuse_session_mount(session, arguments[2]) != 0) return 1;
    puts("mounted");
    fflush(stdout);
    return fuse_session_loop_mt(session, 0);
}
