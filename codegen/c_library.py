"""The names of the C library that an export's own could clash with."""

# An export called like one of these headers would hide it, so it passes on to the real one.
HEADERS = frozenset(
    """aio alloca assert byteswap complex ctype dirent dlfcn elf endian err errno error fcntl fenv
    fmtmsg fnmatch ftw getopt glob grp iconv ifaddrs inttypes iso646 langinfo libgen libintl limits
    link locale malloc memory monetary mqueue ndbm netdb nl_types paths poll printf pthread pty pwd
    regex resolv sched search semaphore setjmp shadow signal spawn stdalign stdarg stdatomic stdbit
    stdckdint stdnoreturn strings syscall syslog tar termios tgmath threads time uchar ucontext
    ulimit unistd utime utmp utmpx values wait wchar wctype wordexp""".split()  # noqa: SIM905
)

_PTHREAD = "attr barrier barrierattr cond condattr mutex mutexattr rwlock rwlockattr spin"
# Functions that an export would define too, with the header of each.
FUNCTIONS = {
    "aio_init": "aio.h",
    "atomic_init": "stdatomic.h",
    "cnd_init": "threads.h",
    "fanotify_init": "sys/fanotify.h",
    "inotify_init": "sys/inotify.h",
    "mq_send": "mqueue.h",
    "mtx_init": "threads.h",
    "obstack_init": "obstack.h",
    "posix_spawn_file_actions_init": "spawn.h",
    "posix_spawnattr_init": "spawn.h",
    "res_init": "resolv.h",
    "res_send": "resolv.h",
    "sem_init": "semaphore.h",
    **{f"pthread_{kind}_init": "pthread.h" for kind in _PTHREAD.split()},
}
