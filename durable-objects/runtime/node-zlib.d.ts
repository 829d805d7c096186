// The runtime has this module, and the Workers types do not describe it.
declare module "node:zlib" {
  const zlib: import("../../protocol/compression.ts").Zlib;
  export default zlib;
}
