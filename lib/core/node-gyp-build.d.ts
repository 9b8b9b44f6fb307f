declare module 'node-gyp-build' {
  function loadAddon(packageDirectory: string): unknown;
  export = loadAddon;
}
