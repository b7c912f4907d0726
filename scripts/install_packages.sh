#!/bin/sh
# Installs Debian packages, as root, and leaves none of their services running or enabled.
# Usage: install_packages.sh "SERVICE..." PACKAGE...
# DPKG_ROOT, which Debian's own tools also heed, lets a test run this in a folder of its own.
set -eu

services=$1
shift
root=${DPKG_ROOT:-}
policy=$root/usr/sbin/policy-rc.d
saved=$policy.before-afterglow
marker="# Afterglow is installing test clients."

# Two runs at once would each take the other's policy for the machine's own.
exec 9<"$root/usr/sbin"
flock 9

exists() { [ -e "$1" ] || [ -L "$1" ]; }

restore_policy() {
  if grep -qsxF "$marker" "$policy"; then rm "$policy"; fi
  if exists "$saved" && ! exists "$policy"; then mv "$saved" "$policy"; fi
}

# A service that the machine already has is its owner's business, and stays as it is.
new_services=
for service in $services; do
  exists "$root/lib/systemd/system/$service.service" || new_services="$new_services $service"
done

finish() {
  restore_policy
  for service in $new_services; do
    # This is what `systemctl disable` does, and it works where systemd is absent.
    rm -f "$root"/etc/systemd/system/*.wants/"$service.service"
    if [ -x "$root/etc/init.d/$service" ]; then update-rc.d "$service" disable || true; fi
  done
}

# An earlier run may have been killed before it could do this.
restore_policy
trap finish EXIT
trap 'exit 1' HUP INT TERM

# A package asks this program before it starts a service, and status 101 forbids that.
if exists "$policy"; then mv "$policy" "$saved"; fi
printf '#!/bin/sh\n%s\nexit 101\n' "$marker" >"$policy"
chmod 755 "$policy"

export DEBIAN_FRONTEND=noninteractive
# The lists that are already there may do, if one source cannot be reached.
apt-get -qq -o DPkg::Lock::Timeout=120 update 9<&- || true
apt-get -qq -o DPkg::Lock::Timeout=120 install -y --no-install-recommends "$@" 9<&-
