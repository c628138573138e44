/** Keeps the sanitizers out of the commands that `tapkit run` starts, which are not ours to check. */
if (process.argv[2] === 'run') delete process.env.LD_PRELOAD;
