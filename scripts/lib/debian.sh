# shellcheck shell=bash
# Debian packages, with or without root. Part of env.sh.

unpacked=${cache:?}/debian

# Installs packages on the system. Fails quietly where that is not allowed.
install_debian() {
    ((EUID == 0)) && have apt-get || return 1
    say "Installing $*"
    apt-get update -qq &&
        DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >/dev/null </dev/null
}

# Unpacks packages, and whatever they need that the system lacks, into the cache.
# It needs no root, and starts no service as installing a server's package would.
unpack_debian() {
    have apt-get || return 1
    say "Fetching $* into $unpacked"
    local state=$cache/apt package
    mkdir -p "$state/lists/partial" "$state/archives/partial" "$unpacked"
    # The system's hooks clean and stamp system folders, which is not ours to do.
    printf '#clear APT::Update::%s;\n' Pre-Invoke Post-Invoke Post-Invoke-Success >"$state/apt.conf"
    local apt=(apt-get -qq -c "$state/apt.conf" -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)"
        -o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state")
    "${apt[@]}" update && "${apt[@]}" install --download-only --reinstall --no-install-recommends "$@" >/dev/null || return
    for package in "$state"/archives/*.deb; do
        dpkg-deb --extract "$package" "$unpacked" && rm "$package" || return
    done
}

# Prints the first match of a path pattern, such as usr/share/java/postgresql.jar, on the system or in the cache.
debian_path() { { compgen -G "/$1" || compgen -G "$unpacked/$1"; } | head -n 1; }

# Writes a script into a folder that runs a program with the unpacked libraries and fonts: wrap PROGRAM FOLDER.
wrap() {
    local script=$2/${1##*/} triple
    triple=$(uname -m)-linux-gnu
    cat >"$script" <<EOF
#!/bin/sh
export LD_LIBRARY_PATH="$unpacked/usr/lib/$triple:$unpacked/lib/$triple:$unpacked/usr/lib/$triple/pulseaudio"
export XDG_DATA_HOME="$unpacked/usr/share"
[ -d /etc/fonts ] || export FONTCONFIG_PATH="$unpacked/etc/fonts"
exec "$1" "\$@"
EOF
    chmod +x "$script"
}

# Puts programs on PATH: need_unpacked "PACKAGE..." PATH_IN_PACKAGE...
need_unpacked() {
    local packages program missing=
    read -ra packages <<<"$1"
    shift
    for program; do have "${program##*/}" || missing=${program##*/}; done
    [[ -z $missing ]] && return
    unpack_debian "${packages[@]}" || die "$missing is missing. Install it and run this again."
    for program; do wrap "$unpacked/$program" "$cache/bin"; done
}
