/* Works out where an inode lies on an ext2, ext3 or ext4 device, from the superblock and the group
 * descriptors, which the kernel keeps in memory while it is mounted. Workers call these. The layout
 * is that of the kernel's Documentation/filesystems/ext4. */
#pragma once

#include <glib.h>

typedef struct {
    int fd; /* the device, which is borrowed */
    guint32 block_bytes, inode_bytes, descriptor_bytes, inodes_per_group;
    guint64 groups; /* those whose descriptors follow the superblock */
} Ext4;

/* FALSE if the device holds no such filesystem, or its numbers make no sense. */
gboolean ext4_read_layout(Ext4 *layout, int fd);

/* Gives the inode's position in bytes. */
gboolean ext4_locate_inode(const Ext4 *layout, guint64 inode, guint64 *position);
