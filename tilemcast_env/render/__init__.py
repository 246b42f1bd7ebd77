"""Pictures and text. Matplotlib, and so any painter, is imported only when something is drawn."""

from tilemcast_env.render.scene import Picture, Scene


def paint_groups(scene: Scene) -> Picture:
    from tilemcast_env.render.group_painter import GroupPainter

    return GroupPainter(scene).picture()
