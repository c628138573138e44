"""Usage: like-env.py SCENARIO WRAPPER...   Runs commands behind the wrapper, such as `env`, and prints what it saw as JSON."""
import atexit, json, os, pty, select, shlex, signal, socket, subprocess, sys, termios

WRAPPER = sys.argv[2:]
PIPE = subprocess.PIPE
# Prints the number of each signal but SIGTSTP, which stops it. It ends at SIGRTMAX.
LISTENER = '''import os, signal
wanted = signal.valid_signals() - {signal.SIGTSTP}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted); print(os.getpid(), flush=True)
while (got := signal.sigwait(wanted)) != signal.SIGRTMAX: print(int(got), flush=True)'''
MARKER = 60
signal.signal(signal.SIGALRM, lambda *_: sys.exit('timed out'))
signal.alarm(40)


def start(*command, **options):
    job = subprocess.Popen([*WRAPPER, *command], **{'stdout': PIPE, 'stdin': subprocess.DEVNULL, 'text': True, **options})
    # A job with a group of its own would outlive a test that fails.
    atexit.register(lambda: job.poll() is None and os.getpgid(job.pid) == job.pid and os.killpg(job.pid, signal.SIGKILL))
    return job


def python(source, **options):
    return start(sys.executable, '-c', source, **options)


def read_until(terminal, text):
    seen = b''
    while text not in seen:
        try:
            seen += os.read(terminal, 4096)
        except OSError:
            break
    return seen


def on_terminal(*words):
    pid, terminal = pty.fork()
    if pid == 0:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.execvp(words[0], words)
    return pid, terminal


def heard_by(job):
    """The signals that have reached a listener. The marker takes the same way as they do, and a high number comes last."""
    os.kill(job.pid, MARKER)
    return list(iter(lambda: int(job.stdout.readline()), MARKER))


def signals(source=LISTENER):
    """Each is sent to the group and then to the process, and must arrive once each time."""
    job = python(source, start_new_session=True)
    job.stdout.readline()
    heard = []
    for number in signal.SIGUSR1, signal.SIGQUIT, signal.SIGABRT, signal.SIGWINCH, signal.SIGPIPE, 40, signal.SIGTERM:
        for send in os.killpg, os.kill:
            send(job.pid, number)
            heard += [int(job.stdout.readline()), *heard_by(job)]
    os.kill(job.pid, signal.SIGRTMAX)
    return heard + job.stdout.read().split()


def signals_to_own_group():
    return signals('import os; os.getpgrp() == os.getpid() or os.setpgid(0, 0)\n' + LISTENER)


def ctrl_c():
    """Whether a bash script goes on, after a command that dies of Ctrl-C and after one that handles it."""
    outcomes = []
    for trap in '', 'signal.signal(signal.SIGINT, lambda *_: os._exit(0));':
        source = f'import os, signal, time; signal.signal(signal.SIGINT, signal.SIG_DFL); {trap} print("started"); time.sleep(30)'
        pid, terminal = on_terminal('bash', '-c', '"$@"; echo NEXT', '-', *WRAPPER, sys.executable, '-c', source)
        read_until(terminal, b'started')
        os.write(terminal, b'\x03')
        outcomes.append(b'NEXT' in read_until(terminal, b'NEXT'))
        os.waitpid(pid, 0)
    return outcomes


def job_control():
    """The job stops when its command does, whoever got the signal, and goes on after SIGCONT."""
    job = python(LISTENER, preexec_fn=os.setpgrp)
    command = int(job.stdout.readline())
    seen = []
    for send, pid, number, resume in [
        (os.killpg, job.pid, signal.SIGTSTP, os.killpg),
        (os.kill, job.pid, signal.SIGTSTP, os.kill),
        (os.kill, command, signal.SIGTSTP, os.killpg),
        (os.killpg, job.pid, signal.SIGSTOP, os.kill),
    ]:
        send(pid, number)
        seen.append(os.WIFSTOPPED(os.waitpid(job.pid, os.WUNTRACED)[1]))
        resume(job.pid, signal.SIGCONT)
        seen += [int(job.stdout.readline()), *heard_by(job)]
    os.kill(job.pid, signal.SIGRTMAX)
    return [*seen, job.wait()]


def at_a_prompt():
    """In an interactive shell, a command that stops itself gives the prompt back, and one that handles Ctrl-C goes on."""
    source = """import os, signal, time
os.kill(os.getpid(), signal.SIGSTOP)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]); print("resumed"); signal.sigwait([signal.SIGINT])
time.sleep(%s); exit(7)""" % (3.3 if 'up' in WRAPPER else 0)  # For 3 s, `up` takes the end for a stop.
    os.environ.update(SOURCE=source, HISTFILE='')
    _, terminal = on_terminal('bash', '--norc', '-i')
    command = shlex.join([*WRAPPER, sys.executable, '-c'])
    steps = [(f'{command} "$SOURCE"\n', b'Stopped'), ('fg; echo status $?\n', b'resumed'), ('\x03', b'status 7')]
    return [os.write(terminal, keys.encode()) > 0 and text in read_until(terminal, text) for keys, text in steps]


def statuses():
    """As a shell gives them."""
    scripts = ['exit 3', 'kill -37 $$', 'kill -TERM $$', 'kill -INT $$']
    return [status if status >= 0 else 128 - status for status in (start('sh', '-c', script).wait() for script in scripts)]


def descriptors():
    """Whether the command has exactly the descriptors that were passed, with the parent keeping its own and without."""
    jobserver, quiet, twice = os.pipe(), os.pipe2(os.O_NONBLOCK), os.pipe()[1]
    os.write(jobserver[1], b'+')
    kinds = [*jobserver, pty.openpty()[1], os.open('/dev/null', os.O_RDONLY), twice, os.dup(twice), os.dup2(twice, 200)]
    kinds += [socket.socketpair()[0].detach(), os.eventfd(0)]
    source = 'import os; print([fd for fd in range(3, 300) if os.path.exists(f"/proc/self/fd/{fd}")])'
    kept = [*kinds, *quiet, os.eventfd(0, os.EFD_NONBLOCK)]
    outcomes = [json.loads(python(source, pass_fds=kept).stdout.read()) == sorted(kept)]
    job = python(source, pass_fds=kinds)
    for fd in kinds:
        os.close(fd)
    return [*outcomes, json.loads(job.stdout.read()) == sorted(kinds)]


def closing():
    """The other end of a pipe sees the command close it, while the command still runs."""
    (reader, writer), (waiting, release) = os.pipe(), os.pipe()
    job = python(f'import os; [os.close(fd) for fd in (0, 1, {writer})]; os.read({waiting}, 1)', stdin=PIPE, pass_fds=[writer, waiting])
    os.close(writer)
    poller = select.poll()
    poller.register(job.stdin, 0)
    seen = [job.stdout.read(), os.read(reader, 1).decode(), poller.poll(20_000)[0][1] == select.POLLERR, job.poll()]
    os.close(release)
    return [*seen, job.wait()]


def pipe_modes():
    """For a blocking and a non-blocking pipe: every mode that it has from before the start until after the end."""
    outcomes = []
    for flags in 0, os.O_NONBLOCK:
        reader, writer = os.pipe2(flags)
        job = start('sh', '-c', 'echo out; echo err >&2', stdout=writer, stderr=writer)
        modes = set()
        while job.poll() is None:
            modes.add(os.get_blocking(writer))
        outcomes.append([*(modes | {os.get_blocking(writer)}), os.read(reader, 99).decode()])
    return outcomes


def terminal_modes():
    """What `stty` sets outlasts the command."""
    _, terminal = pty.openpty()
    start('stty', '-echo', stdin=terminal, stdout=terminal, stderr=terminal).wait()
    return termios.tcgetattr(terminal)[3] & termios.ECHO


def start_state():
    """No signal is blocked or ignored, and arguments and variables that are not UTF-8 keep their bytes."""
    environment = {**os.environb, b'ODD': b'\xfe'}
    masks = start('grep', '^Sig[BI]', '/proc/self/status').stdout.read().split()[1::2]
    odd = start('sh', '-c', 'printf %s "$1$ODD"', '-', b'\xff', env=environment, text=False).stdout.read()
    return [[int(mask, 16) for mask in masks], odd.hex()]


print(json.dumps(globals()[sys.argv[1]]()))
