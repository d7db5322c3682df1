Name:           preload
Version:        1.2.0
Release:        1%{?dist}
Summary:        Adaptive prefetch daemon that makes programs start faster
License:        MIT
URL:            @URL@
Source0:        preload-%{version}.tar.xz

BuildRequires:  clang gcc meson scdoc systemd-rpm-macros libtool-ltdl-devel
BuildRequires:  pkgconfig(cmocka) pkgconfig(glib-2.0) pkgconfig(json-glib-1.0) pkgconfig(libbpf)
BuildRequires:  pkgconfig(libsystemd) python3 pkgconfig(yaml-0.1)
Recommends:     %{name}-bpf
Suggests:       logrotate

%description
preload learns which programs are used and what each reads as it starts, and
brings that into the page cache ahead of time. It helps most on slow disks.

%package bpf
Summary:        BPF scanner for preload
Requires:       %{name}%{?_isa} = %{version}-%{release}

%description bpf
Lets preload see the exact ranges that a starting program reads.

%package python
Summary:        Predictors in Python for preload
Requires:       %{name}%{?_isa} = %{version}-%{release}
Requires:       python3

%description python
Lets a predictor for preload be one class in a Python file.

%package run
Summary:        Run a command while its files are fetched ahead of it

%description run
Learns which files a command needs, and fetches them while it starts. It needs
no daemon and no privilege.

%package devel
Summary:        Plugin development files for preload

%description devel
The header and the pkg-config file with which to write a plugin for preload.

%prep
%autosetup

%build
%meson
%meson_build

%install
%meson_install
install -D -m 644 packaging/preload.logrotate %{buildroot}%{_sysconfdir}/logrotate.d/preload
install -d %{buildroot}%{_sysconfdir}/preload.yaml.d

%check
%meson_test --no-suite e2e

%post
%systemd_post preload.service preload-boot.service
%systemd_user_post preload.service

%preun
%systemd_preun preload.service preload-boot.service
%systemd_user_preun preload.service

%postun
%systemd_postun_with_restart preload.service
%systemd_user_postun preload.service

%files
%license LICENSE
%doc README.md docs
%config(noreplace) %{_sysconfdir}/preload.yaml
%ghost %config(noreplace) %attr(0644,root,root) %{_sysconfdir}/preload.conf
%dir %{_sysconfdir}/preload.yaml.d
%config(noreplace) %{_sysconfdir}/logrotate.d/preload
%dir %{_sysconfdir}/preload
%dir %{_sysconfdir}/preload/profiles
%ghost %attr(0600,root,root) %{_sysconfdir}/preload/boot.profile
%ghost %dir %attr(0700,root,root) %{_sharedstatedir}/preload
%ghost %attr(0600,root,root) %{_sharedstatedir}/preload/boot.profile
%{_sbindir}/preload
%{_sbindir}/preload-boot
%{_bindir}/preloadctl
%dir %{_libdir}/preload
%{_libdir}/preload/{procscan,fanotify,blend,epcm,markov,naive,onlaunch,readahead,madvise,mapping}.so
%{_unitdir}/preload.service
%{_unitdir}/preload-boot.service
%{_userunitdir}/preload.service
%{_datadir}/preload/
%{_datadir}/bash-completion/completions/*
%{_datadir}/fish/vendor_completions.d/*
%{_datadir}/zsh/site-functions/*
%{_mandir}/man?/*
%exclude %{_datadir}/bash-completion/completions/preload-run
%exclude %{_datadir}/fish/vendor_completions.d/preload-run.fish
%exclude %{_datadir}/zsh/site-functions/_preload-run
%exclude %{_mandir}/man1/preload-run.1*

%files run
%license LICENSE
%doc docs/run.md
%{_bindir}/preload-run
%{_datadir}/bash-completion/completions/preload-run
%{_datadir}/fish/vendor_completions.d/preload-run.fish
%{_datadir}/zsh/site-functions/_preload-run
%{_mandir}/man1/preload-run.1*

%files bpf
%{_libdir}/preload/bpf.so

%files python
%{_libdir}/preload/python.so

%files devel
%{_includedir}/preload-plugin.h
%{_libdir}/pkgconfig/preload-plugin.pc

%changelog
* Thu Dec 31 2026 @MAINTAINER@ - 1.2.0-1
- Add the package preload-run, and own /etc/preload.yaml. See release-notes.md.

* Thu Dec 24 2026 @MAINTAINER@ - 1.1.0-1
- See release-notes.md for what to know when upgrading.

* Mon Dec 21 2026 @MAINTAINER@ - 1.0.0-1
- A new implementation, which reads the configuration and state of 0.6.4
