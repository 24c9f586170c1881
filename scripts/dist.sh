#!/bin/sh
# Builds the release archives and their checksums. One commit and one Go release
# give the same bytes, wherever and whenever they are built.
#
#   PLATFORMS  such as "linux/amd64 darwin/arm64" (default all six)
#   VERSION    default the commit's tag, or its hash
#   DIST       where the archives go (default dist in the checkout)
set -eu
cd "$(dirname "$0")/.."
export LC_ALL=C TZ=UTC # zip stores local time

fail() {
	printf 'dist: %s\nhint: %s\n' "$1" "$2" >&2
	exit 2
}

git rev-parse --verify --quiet HEAD >/dev/null || fail "this is not a git checkout" "archives are made from a commit, so clone the repository"
: "${PLATFORMS:=linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64}"
: "${VERSION:=$(git describe --tags --always --dirty --abbrev=12)}" "${DIST:=dist}"
case $VERSION in *[!A-Za-z0-9._+-]*)
	fail "the version \"$VERSION\" cannot be part of a file name" "set VERSION to letters, digits and . _ + -" ;;
esac
for platform in $PLATFORMS; do
	go tool dist list | grep -qxF -- "$platform" || fail "unknown platform $platform" "PLATFORMS takes names like linux/amd64; see: go tool dist list"
done

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM
mkdir -p "$work/out" "$DIST"

for platform in $PLATFORMS; do
	os=${platform%/*} arch=${platform#*/} format=tar.gz exe=
	[ "$os" != windows ] || format=zip exe=.exe
	name=scittd-$VERSION-$os-$arch
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -buildvcs=false -o "$work/bin/" \
		-ldflags "-s -w -X github.com/scittd/scittd/internal/cli.version=$VERSION" ./cmd/scittd ./cmd/scitt-cli
	# git takes committed files only, so no stray key ships, and gives them all
	# the commit's time and a fixed order, owner and mode.
	git ls-tree -z --name-only HEAD README.md LICENSE docs examples deploy |
		xargs -0 git -c tar.umask=022 -c core.autocrlf=false archive --prefix="$name/" --output="$work/out/$name.$format" \
			--add-file="$work/bin/scittd$exe" --add-file="$work/bin/scitt-cli$exe" HEAD
	rm -r "$work/bin"
	echo "$DIST/$name.$format"
done

sum=sha256sum
command -v $sum >/dev/null || sum="shasum -a 256"
(cd "$work/out" && $sum scittd-* >SHA256SUMS)
mv "$work"/out/* "$DIST"
echo "$DIST/SHA256SUMS"
