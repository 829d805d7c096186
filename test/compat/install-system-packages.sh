#!/usr/bin/env bash
# Installs what the compatibility suite needs from Debian, unless it is already there.
set -euo pipefail

missing=()
command -v "${CHROMIUM:-chromium}" >/dev/null || missing+=(chromium)
/usr/bin/python3 -c "import django" 2>/dev/null || missing+=(python3-django)
compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || missing+=(postgresql)
[[ -x /usr/sbin/sshd ]] || missing+=(openssh-server)
[[ -x /usr/sbin/dnsmasq ]] || missing+=(dnsmasq-base)
command -v dig >/dev/null || missing+=(dnsutils)
command -v curl >/dev/null || missing+=(curl)
((${#missing[@]} > 0)) || exit 0

as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")
# One unreachable source fails the update, though the install may not need it.
"${as_root[@]}" apt-get update || true
"${as_root[@]}" apt-get install --yes --no-install-recommends "${missing[@]}"
