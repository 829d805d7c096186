const SYSTEM_FILE =
  /^((eh)?thumbs(_vista)?\.db|desktop\.ini|\$recycle\.bin|system volume information|__macosx)$/i;

/**
 * Windows and macOS leave these in folders, and they can show files that were deleted. Clients skip
 * them. The edge still accepts them, because released clients send them.
 */
export const isSystemFile = (name: string): boolean => SYSTEM_FILE.test(name);
