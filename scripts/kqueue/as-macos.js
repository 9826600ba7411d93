// A vitest set-up file. The tests then expect only what kqueue can tell, and the addon must pass its self-test.
Object.defineProperty(process, 'platform', { value: 'darwin' });
