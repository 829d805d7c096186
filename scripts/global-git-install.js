export function undoGlobalLink() {}
