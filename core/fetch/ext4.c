#include "fetch/ext4.h"

#include <unistd.h>

#define SUPERBLOCK_POSITION 1024
#define MAGIC 0xEF53
#define MAX_LOG_BLOCK_SIZE 6
#define FEATURE_META_BG 0x10
#define FEATURE_64BIT 0x80
#define OLD_INODE_BYTES 128
#define SHORT_DESCRIPTOR_BYTES 32
#define LONG_DESCRIPTOR_BYTES 64

/* The offsets of fields, under the kernel's names. */
enum {
    S_LOG_BLOCK_SIZE = 0x18,
    S_INODES_PER_GROUP = 0x28,
    S_MAGIC = 0x38,
    S_REV_LEVEL = 0x4C,
    S_INODE_SIZE = 0x58,
    S_FEATURE_INCOMPAT = 0x60,
    S_DESC_SIZE = 0xFE,
    S_FIRST_META_BG = 0x104,
    BG_INODE_TABLE_LO = 0x08,
    BG_INODE_TABLE_HI = 0x28,
};

static guint32 read_16(const guint8 *bytes)
{
    return bytes[0] | (guint32)bytes[1] << 8;
}

static guint32 read_32(const guint8 *bytes)
{
    return read_16(bytes) | read_16(bytes + 2) << 16;
}

gboolean ext4_read_layout(Ext4 *layout, int fd)
{
    guint8 super[512];

    if (pread(fd, super, sizeof super, SUPERBLOCK_POSITION) != sizeof super ||
        read_16(super + S_MAGIC) != MAGIC || read_32(super + S_LOG_BLOCK_SIZE) > MAX_LOG_BLOCK_SIZE)
        return FALSE;

    guint32 features = read_32(super + S_FEATURE_INCOMPAT);
    *layout = (Ext4){
        .fd = fd,
        .block_bytes = 1024U << read_32(super + S_LOG_BLOCK_SIZE),
        .inode_bytes = OLD_INODE_BYTES,
        .descriptor_bytes = SHORT_DESCRIPTOR_BYTES,
        .inodes_per_group = read_32(super + S_INODES_PER_GROUP),
        .groups = G_MAXUINT32,
    };
    if (read_32(super + S_REV_LEVEL) > 0)
        layout->inode_bytes = read_16(super + S_INODE_SIZE);
    if (features & FEATURE_64BIT)
        layout->descriptor_bytes = read_16(super + S_DESC_SIZE);
    if (layout->inodes_per_group == 0 || layout->descriptor_bytes < SHORT_DESCRIPTOR_BYTES)
        return FALSE;
    if (features & FEATURE_META_BG) {
        guint64 table_blocks = MAX(read_32(super + S_FIRST_META_BG), 1);
        layout->groups = table_blocks * (layout->block_bytes / layout->descriptor_bytes);
    }
    return TRUE;
}

gboolean ext4_locate_inode(const Ext4 *layout, guint64 inode, guint64 *position)
{
    guint64 group = (inode - 1) / layout->inodes_per_group;
    guint64 table = (SUPERBLOCK_POSITION / layout->block_bytes + 1) * (guint64)layout->block_bytes;
    guint8 descriptor[LONG_DESCRIPTOR_BYTES] = {0};
    ssize_t length = MIN(layout->descriptor_bytes, sizeof descriptor);

    if (inode == 0 || group >= layout->groups ||
        pread(layout->fd, descriptor, length, (off_t)(table + group * layout->descriptor_bytes)) !=
            length)
        return FALSE;
    guint64 block = read_32(descriptor + BG_INODE_TABLE_LO) |
                    (guint64)read_32(descriptor + BG_INODE_TABLE_HI) << 32;
    *position =
        block * layout->block_bytes + (inode - 1) % layout->inodes_per_group * layout->inode_bytes;
    return TRUE;
}
